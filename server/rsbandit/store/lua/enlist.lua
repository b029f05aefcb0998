-- Adds a name to the directory of deployments, unless that is full.
local name, most = ARGV[1], tonumber(ARGV[2])
if redis.call('SISMEMBER', KEYS[1], name) == 0 and redis.call('SCARD', KEYS[1]) >= most then
  return 0
end
redis.call('SADD', KEYS[1], name)
return 1
