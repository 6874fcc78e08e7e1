-- With `post`, each request carries what came on standard input.
-- With `tokens`, a file of them and a starting place, each request carries the next token.
function init(args)
  if args[1] == "post" then
    wrk.method, wrk.body = "POST", io.read("*a")
  end
  if args[1] ~= "tokens" then return end

  local requests, place = {}, tonumber(args[3])
  for token in io.lines(args[2]) do
    requests[#requests + 1] = wrk.format(nil, nil, { Authorization = "Bearer " .. token })
  end

  request = function()
    place = place % #requests + 1
    return requests[place]
  end
end

function done(summary, latency)
  local errors = summary.errors
  print(string.format('{"requests": %d, "microseconds": %d, "bytes": %.0f, "p99": %d, "longest": %d, "errors": %d}',
    summary.requests, summary.duration, summary.bytes, latency:percentile(99), latency.max,
    errors.connect + errors.read + errors.write + errors.status + errors.timeout))
end
