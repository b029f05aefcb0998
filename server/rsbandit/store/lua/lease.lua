-- Takes or renews the right to fit the successor of a model.
local generation, base, holder, milliseconds = unpack(ARGV)
local meta = call('HMGET', META, 'generation', 'model')
if (call('GET', FITTER) or holder) ~= holder then return 0 end
if meta[1] ~= generation or meta[2] ~= base then return 0 end
call('SET', FITTER, holder, 'PX', milliseconds)
return 1
