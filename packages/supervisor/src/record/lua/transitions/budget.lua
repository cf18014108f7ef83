-- budget: journals an agent's balances as they stand, so that a replay sees the same figures.
-- op: { call }
function byOwner.budget(node, op)
  local balances = Ledger.balances(node)
  local ancestor = node
  while ancestor do
    if ancestor.deadline then balances.deadline = math.min(balances.deadline or ancestor.deadline, ancestor.deadline) end
    ancestor = Store.node(ancestor.parent)
  end
  Journal.answer(node, op, { balances = balances })
end
