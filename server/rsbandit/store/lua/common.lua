-- Put before every script that works on one deployment. See docs/storage.md for the layouts.
local META, CELLS, CONTEXTS, NAMES, DECISIONS, DEADLINES, EVENTS, CHARGES, MODEL, FITTER, IMPORTS,
  BACKLOG = unpack(KEYS)
local call, pack, read, sub = redis.call, struct.pack, struct.unpack, string.sub
local TOTALS = {
  'decisions', 'rewards', 'reward_sum', 'true_regret', 'open', 'expired', 'imported', 'erased',
}
-- Lua cannot pass much more than 8,000 arguments at once.
local MOST = 4000

-- Seventeen digits bring any double back exactly; Lua's own conversion keeps fourteen.
local function exact(number)
  return string.format('%.17g', number)
end

local function fetch(key, fields)
  local values = {}
  for first = 1, #fields, MOST do
    local part = call('HMGET', key, unpack(fields, first, math.min(first + MOST - 1, #fields)))
    if first == 1 then
      values = part
    else
      for i = 1, #part do values[first + i - 1] = part[i] end
    end
  end
  return values
end

local function send(command, key, arguments)
  for first = 1, #arguments, MOST do
    call(command, key, unpack(arguments, first, math.min(first + MOST - 1, #arguments)))
  end
end

-- Returns nothing if the caller's copy of the settings is out of date.
local function load_state(revision)
  local values = call('HMGET', META, 'revision', 'head', 'model', 'levels', unpack(TOTALS))
  if values[1] ~= revision then return nil end
  local time = call('TIME')
  local state = {
    head = values[2], model = values[3], levels = tonumber(values[4]),
    microseconds = time[1] * 1000000 + time[2], loaded = values,
  }
  for i = 1, #TOTALS do
    values[i + 4] = values[i + 4] + 0
    state[TOTALS[i]] = values[i + 4]
  end
  return state
end

local function save_state(state)
  local fields = { 'head', state.head, 'levels', state.levels }
  for i = 1, #TOTALS do
    local n, name = #fields, TOTALS[i]
    if state[name] ~= state.loaded[i + 4] then
      fields[n + 1], fields[n + 2] = name, exact(state[name])
    end
  end
  call('HSET', META, unpack(fields))
end

-- An event's id is the number of rows up to it, then the time. After a failover the same number
-- can come again, but not with the same time, so a reader notices that history has forked.
local function append_event(state, rows, cells, log, erased)
  local position = tonumber(string.match(state.head, '^%d+')) + rows
  state.head = exact(position) .. '-' .. exact(state.microseconds)
  call('XADD', EVENTS, state.head,
    'rewards', exact(state.rewards), 'cells', cells, 'log', log, 'erased', erased)
  return position
end
