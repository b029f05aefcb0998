-- ARGV: revision, context, the number of arms, then the fields of the context's open decisions.
local state = load_state(ARGV[1])
if not state then return false end
local context, rewards = ARGV[2], 0

for i = 4, #ARGV do
  if sub(call('HGET', DECISIONS, ARGV[i]) or '', 1, 1) == 'o' then
    call('HDEL', DECISIONS, ARGV[i])
    state.open = state.open - 1
  end
end

local index = call('HGET', CONTEXTS, context)
if index then
  for level = 0, state.levels - 1 do
    local fields = {}
    for arm = 0, ARGV[3] - 1 do fields[arm + 1] = pack('<I4HB', index, arm, level) end
    if level == 0 then
      for _, value in ipairs(fetch(CELLS, fields)) do
        if value then rewards = rewards + read('<d', value) end
      end
    end
    send('HDEL', CELLS, fields)
  end
  call('HDEL', CONTEXTS, context)
  call('LSET', NAMES, index, '')
  state.erased = state.erased + 1
  append_event(state, 1, '', '', index)
end
save_state(state)
return rewards
