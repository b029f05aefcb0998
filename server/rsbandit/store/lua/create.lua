-- ARGV: the fields of the meta hash. A restore has staged the other keys, which were to expire.
if call('EXISTS', META) == 1 then return 0 end
for i = 2, #KEYS do call('PERSIST', KEYS[i]) end
call('HSET', META, unpack(ARGV))
local state = load_state(call('HGET', META, 'revision'))
append_event(state, 0, '', '', '')
save_state(state)
return 1
