-- ARGV: the size of each key after META, then the fields of the meta hash. A restore has staged
-- those keys to expire, so eviction or a failover may have taken a part.
if call('EXISTS', META) == 1 then return 'exists' end
for i = 2, #KEYS do
  local size = call(call('TYPE', KEYS[i]).ok == 'list' and 'LLEN' or 'HLEN', KEYS[i])
  if size ~= tonumber(ARGV[i - 1]) then return 'lost' end
end
for i = 2, #KEYS do call('PERSIST', KEYS[i]) end
call('HSET', META, unpack(ARGV, #KEYS))
local state = load_state(call('HGET', META, 'revision'))
append_event(state, 0, '', '', '')
save_state(state)
return 'created'
