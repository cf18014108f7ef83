-- resume: lifts a pause of any cause.
function byOperator.resume()
  if run.paused then Pausing.resume() end
end
