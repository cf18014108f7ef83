-- progress: journals what a leaf says of how it is getting on.
-- op: { value }
function byOwner.progress(node, op)
  Journal.write({ type = 'progressed', node = node.id, value = op.value })
end
