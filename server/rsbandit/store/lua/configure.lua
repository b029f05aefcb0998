local revision, next_revision, config = unpack(ARGV)
if call('HGET', META, 'revision') ~= revision then return 0 end
call('HSET', META, 'revision', next_revision, 'config', config)
return 1
