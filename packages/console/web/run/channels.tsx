import type { GraphStep } from '../../src/api.js'
import { Code } from '../parts/code.js'
import { Pending } from '../parts/notices.js'
import { OneOf } from './one-of.js'
import { type ShownRun, usePart } from './run.js'

/** "map × 20, reduce" */
function tally(names: string[]): string {
  const counts = new Map<string, number>()
  for (const name of names) counts.set(name, (counts.get(name) ?? 0) + 1)
  return [...counts].map(([name, times]) => (times > 1 ? `${name} × ${times}` : name)).join(', ')
}

function Steps({ run, id }: { run: ShownRun; id: string }) {
  const loaded = usePart<GraphStep[]>(run, `nodes/${id}/steps`)
  const { data: steps } = loaded
  if (!steps) return <Pending loaded={loaded} what="the channels" />
  const channels = [...new Set(steps.flatMap(({ values }) => Object.keys(values)))]
  return (
    <div class="steps">
      <table>
        <thead>
          <tr>
            <th>Step</th>
            {channels.map((name) => (
              <th key={name}>{name}</th>
            ))}
          </tr>
        </thead>
        <tbody>
          {steps.map(({ seq, step, ran, next, values }, index) => (
            <tr key={seq}>
              <th scope="row">
                {step}. {tally(ran) || 'input'}
                <small>{next.length > 0 ? `then ${tally(next)}` : 'the end'}</small>
              </th>
              {channels.map((name) => {
                const value = Object.hasOwn(values, name) ? values[name] : undefined
                const isNew = value !== undefined && value !== steps[index - 1]?.values[name]
                return (
                  <td key={name}>
                    {isNew ? (
                      <Code text={value} />
                    ) : (
                      <span class="dim">{value === undefined ? 'not set' : 'unchanged'}</span>
                    )}
                  </td>
                )
              })}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  )
}

export function Channels({ run }: { run: ShownRun }) {
  return (
    <OneOf run={run} ids={run.graphs} kind="channel graph">
      {(id) => <Steps run={run} id={id} />}
    </OneOf>
  )
}
