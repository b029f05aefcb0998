-- Adds rewards to cells. Put before the exchange script.

-- The places in a row, which is an array because that is far cheaper to build than a hash. Its
-- clock, count, weight, mean and squares come between; only a decision has the last two.
local CONTEXT, ARM, LEVEL, ENTRY, CHARGE = 1, 2, 3, 9, 10

-- Returns the index of each row's context, giving the next free one to a new context.
local function context_indices(rows)
  local contexts, added = {}, {}
  for i, row in ipairs(rows) do contexts[i] = row[CONTEXT] end
  local indices = fetch(CONTEXTS, contexts)
  for i, context in ipairs(contexts) do
    if not indices[i] and not added[context] then
      added[context] = call('RPUSH', NAMES, context) - 1
      call('HSET', CONTEXTS, context, added[context])
    end
    indices[i] = added[context] or tonumber(indices[i])
  end
  return indices
end

-- Merges each row (count, weight, mean, squares, as of its clock) into its cell at level 0, and at
-- its own level if it has one. Returns the cells' new values, packed for an event.
local function merge_cells(rows, indices, decay)
  local fields, sources = {}, {}
  for i, row in ipairs(rows) do
    local n = #fields + 1
    fields[n], sources[n] = pack('<I4HB', indices[i], row[ARM], 0), row
    if row[LEVEL] > 0 then
      fields[n + 1], sources[n + 1] = pack('<I4HB', indices[i], row[ARM], row[LEVEL]), row
    end
  end
  local stored, places, changes = fetch(CELLS, fields), {}, {}
  for i, field in ipairs(fields) do
    local place = places[field]
    local clock, more, more_weight, more_mean, more_squares = unpack(sources[i], LEVEL + 1, ENTRY - 1)
    local count, weight, mean, squares, stamp = 0, 0, 0, 0, clock
    local value = place and changes[place] or stored[i]
    if value then count, weight, mean, squares, stamp = read('<ddddd', value) end
    local kept = decay > 0 and math.exp(-decay * (clock - stamp)) or 1
    weight = weight * kept
    local total, gap = weight + more_weight, more_mean - mean
    squares = squares * kept + more_squares
    if total > 0 then
      mean = mean + gap * more_weight / total
      squares = squares + gap * gap * weight * more_weight / total
    end
    if not place then
      place = #changes + 2
      places[field], changes[place - 1] = place, field
    end
    changes[place] = pack('<ddddd', count + more, total, mean, squares, clock)
  end
  send('HSET', CELLS, changes)
  return table.concat(changes)
end
