-- take: reads one message from a leaf's inbox. A takeover starts the leaf from the top, and so reads again what the
-- lost attempt read. A restart goes on from there.
-- op: { number }, counted from 1
-- Reply: { message }, if it has arrived
function byOwner.take(node, op)
  if node.stop or op.number > (node.sent or 0) then return end
  node.read = math.max(node.read or 0, op.number)
  Store.touch()
  return { message = Waits.messageAt(node, op.number) }
end
