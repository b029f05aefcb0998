-- Numbers a replica's load, so that a seeded deployment never repeats its random draws.
if call('HGET', META, 'generation') ~= ARGV[1] then return 0 end
return call('HINCRBY', META, 'loads', 1)
