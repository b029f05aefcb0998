-- Makes a staged import count, all at once. Exchanges then merge its parts into the cells.
local revision, id, digest, rows, reward_sum, parts = unpack(ARGV)
local STAGED = KEYS[#KEYS]
local state = load_state(revision)
if not state then return 'retry' end
local earlier = call('HGET', IMPORTS, id)
if earlier then
  save_state(state) -- A write, so that WAIT covers the first attempt too.
  return earlier == digest and 'duplicate' or 'conflict'
end
if call('LLEN', STAGED) ~= tonumber(parts) then return 'lost' end
if call('EXISTS', BACKLOG) == 1 then return 'retry' end
call('RENAME', STAGED, BACKLOG)
call('PERSIST', BACKLOG)
call('HSET', IMPORTS, id, digest)
state.rewards, state.imported = state.rewards + rows, state.imported + rows
state.reward_sum = state.reward_sum + reward_sum
save_state(state)
return 'imported'
