-- Compare and set: of two fits that started from the same model, only the first is published.
local generation, base, version, model = unpack(ARGV)
local meta = call('HMGET', META, 'generation', 'model')
if meta[1] ~= generation or meta[2] ~= base then return 0 end
call('HSET', MODEL, 'version', version, 'arrays', model)
call('HSET', META, 'model', version)
call('DEL', FITTER)
return 1
