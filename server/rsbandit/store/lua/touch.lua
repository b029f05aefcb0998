-- Changes nothing, but is a write: WAIT covers only what came before its connection's last one.
redis.call('SET', KEYS[1], '')
redis.call('DEL', KEYS[1])
