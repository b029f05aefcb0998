if (call('HGET', META, 'generation') or '') ~= ARGV[1] then return 0 end
return call('UNLINK', unpack(KEYS))
