-- Adds rewards to cells. Put before the exchange script.

-- Returns the index of each row's context, giving the next free one to a new context.
local function context_indices(rows)
  local contexts, added = {}, {}
  for i, row in ipairs(rows) do contexts[i] = row.context end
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
    fields[n], sources[n] = pack('<I4HB', indices[i], row.arm, 0), row
    if row.level > 0 then
      fields[n + 1], sources[n + 1] = pack('<I4HB', indices[i], row.arm, row.level), row
    end
  end
  local stored, places, changes = fetch(CELLS, fields), {}, {}
  for i, field in ipairs(fields) do
    local row, place = sources[i], places[field]
    local count, weight, mean, squares, stamp = 0, 0, 0, 0, row.clock
    local value = place and changes[place] or stored[i]
    if value then count, weight, mean, squares, stamp = read('<ddddd', value) end
    local kept = math.exp(-decay * (row.clock - stamp))
    weight = weight * kept
    local total, gap = weight + row.weight, row.mean - mean
    squares = squares * kept + row.squares
    if total > 0 then
      mean = mean + gap * row.weight / total
      squares = squares + gap * gap * weight * row.weight / total
    end
    if not place then
      place = #changes + 2
      places[field], changes[place - 1] = place, field
    end
    changes[place] = pack('<ddddd', count + row.count, total, mean, squares, row.clock)
  end
  send('HSET', CELLS, changes)
  return table.concat(changes)
end
