-- Writes to a key that expires unless a later script adopts it. ARGV: command, seconds, arguments.
redis.call(ARGV[1], KEYS[1], unpack(ARGV, 3))
return redis.call('EXPIRE', KEYS[1], ARGV[2])
