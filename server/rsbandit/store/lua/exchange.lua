-- One round trip of a replica: expires what is overdue, stores new decisions, settles feedback,
-- takes in a part of an import, and returns the events that the replica has not seen.
local revision, cursor, rules, openings, feedback = unpack(ARGV)
local state = load_state(revision)
if not state then return false end

local known_names, decay, timeout, default_reward, history, most_open, most_held =
  read('<ddddddd', rules)
local now = math.floor(state.microseconds / 1000)
local OPEN, SETTLED = 'o', 's'
local MOST_EXPIRED, MOST_EVENTS = 2000, 128
local settled, changed = {}, #openings + #feedback > 0

local function decision_fields(member)
  local token, fields = sub(member, 1, 12), {}
  for place = 0, read('>H', member, 13) - 1 do fields[place + 1] = token .. pack('>H', place) end
  return fields
end

local function settle(field, record, reward, defaulted)
  local deadline, arm, level, phase, propensity, context, rest = read('<c6HBBdHc0', record, 2)
  local clock = state.rewards + 1
  state.rewards, state.reward_sum = clock, state.reward_sum + reward
  if level >= state.levels then state.levels = level + 1 end
  settled[#settled + 1] = {
    context, arm, level, clock, 1, 1, reward, 0,
    pack('<HBBddc6c14', arm, phase, defaulted, reward, propensity, deadline, field),
    rest <= #record and sub(record, rest),
  }
end

local function first_deadline()
  return tonumber(call('ZRANGE', DEADLINES, '0', '0', 'WITHSCORES')[2]) or math.huge
end

local function expire()
  local due, seen = call('ZRANGE', DEADLINES, '-inf', exact(now), 'BYSCORE', 'LIMIT', 0, 500), 0
  for _, member in ipairs(due) do
    local fields = decision_fields(member)
    for i, record in ipairs(fetch(DECISIONS, fields)) do
      if record and sub(record, 1, 1) == OPEN then
        state.open, state.expired = state.open - 1, state.expired + 1
        -- NaN stands for "no default".
        if default_reward == default_reward then settle(fields[i], record, default_reward, 1) end
      end
    end
    send('HDEL', DECISIONS, fields)
    call('ZREM', DEADLINES, member)
    changed, seen = true, seen + #fields
    if seen >= MOST_EXPIRED then break end
  end
end

-- Answers each call with 1 (stored), 0 (over a limit) or the records of its earlier twin.
local function open_decisions(deadline)
  local answers, at, prefix = {}, 1, OPEN .. pack('>I6', deadline)
  local held, score = call('HLEN', DECISIONS), exact(deadline)
  while at <= #openings do
    local member, count, answer
    member, count, at = read('<c14H', openings, at)
    local token, records = sub(member, 1, 12), {}
    for i = 1, count do
      local place, body
      place, body, at = read('<c2Hc0', openings, at)
      records[2 * i - 1], records[2 * i] = token .. place, prefix .. body
    end
    if call('ZSCORE', DEADLINES, member) then
      answer = fetch(DECISIONS, decision_fields(member))
    elseif state.open + count > most_open or held + count > most_held then
      answer = 0
    else
      answer = 1
      send('HSET', DECISIONS, records)
      if count > 0 then call('ZADD', DEADLINES, score, member) end
      state.decisions, state.open, held = state.decisions + count, state.open + count, held + count
    end
    answers[#answers + 1] = answer
  end
  return answers
end

-- Answers each item with a letter: counted, duplicate, expired or unknown.
local function settle_feedback()
  local fields, answers, markers, claimed = {}, {}, {}, {}
  for i = 1, #feedback / 36 do fields[i] = sub(feedback, 36 * i - 29, 36 * i - 16) end
  for i, record in ipairs(fetch(DECISIONS, fields)) do
    local field = fields[i]
    local deadline = read('>I6', feedback, 36 * i - 35)
    if deadline <= now then
      answers[i] = 'e'
    elseif not record or read('>I6', record, 2) ~= deadline then
      answers[i] = 'u'
    elseif claimed[field] or sub(record, 1, 1) == SETTLED then
      answers[i] = 'd'
    else
      local reward, regret = read('<dd', feedback, 36 * i - 15)
      answers[i], claimed[field] = 'c', true
      state.open, state.true_regret = state.open - 1, state.true_regret + regret
      settle(field, record, reward, 0)
      local n = #markers
      markers[n + 1], markers[n + 2] = field, SETTLED .. sub(record, 2, 19)
    end
  end
  send('HSET', DECISIONS, markers)
  return table.concat(answers)
end

local function record_rows(rows)
  if #rows == 0 then return end
  local indices, log, charges = context_indices(rows), {}, {}
  for i, row in ipairs(rows) do
    local entry, charge = row[ENTRY], row[CHARGE]
    if entry then log[i] = pack('<I4c0', indices[i], entry) end
    if charge then charges[#charges + 1] = pack('<I4Hc0', indices[i], row[ARM], charge) end
  end
  send('RPUSH', CHARGES, charges)
  local cells = merge_cells(rows, indices, decay)
  local position = append_event(state, #rows, cells, table.concat(log), '')
  -- A tenth more is kept, so that an export from the oldest row is not overtaken as it starts.
  local oldest = position - math.ceil(1.1 * history)
  if oldest > 0 then call('XTRIM', EVENTS, 'MINID', '~', exact(oldest)) end
  changed = true
end

local function imported_rows()
  local part, rows, at = call('LPOP', BACKLOG) or '', {}, 1
  while at <= #part do
    local arm, count, weight, mean, squares, context, rest = read('<HddddHc0', part, at)
    rows[#rows + 1], at = { context, arm, 0, state.rewards, count, weight, mean, squares }, rest
  end
  return rows
end

-- Returns false if the stream no longer holds the cursor.
local function unseen_events()
  if cursor == state.head then return {} end
  local events = call('XRANGE', EVENTS, cursor, '+', 'COUNT', MOST_EVENTS)
  if #events == 0 or table.remove(events, 1)[1] ~= cursor then return false end
  return events
end

local next_deadline = first_deadline()
if next_deadline <= now then
  expire()
  next_deadline = first_deadline()
end
local opened = #openings > 0 and open_decisions(now + timeout) or {}
if #opened > 0 then next_deadline = math.min(next_deadline, now + timeout) end
local answers = #feedback > 0 and settle_feedback() or ''
record_rows(settled)
local imported = imported_rows()
record_rows(imported)
if changed then save_state(state) end

local totals = {}
for i = 1, #TOTALS do totals[i] = state[TOTALS[i]] end
return {
  now + timeout, opened, answers, unseen_events(),
  -- A context is only ever added along with an event.
  cursor == state.head and {} or call('LRANGE', NAMES, known_names, '-1'),
  state.head, state.model, pack('<dddddddd', unpack(totals)),
  #imported > 0 and call('EXISTS', BACKLOG) or 0,
  next_deadline < math.huge and next_deadline - now,
}
