// Three writers, with equal budgets, try for a sentence with no letter e. Code, and not a model, judges them.
//   coppice run examples/best-of-n/app.ts --task '"a walk in a forest"' --budget tokens=15000
import { bestOfN, defineApp, modelExecutor } from 'coppice'
import { model } from '../model.js'

const STYLES = { plain: 'Use plain words.', vivid: 'Be vivid.', careful: 'Check each word before you use it.' }

const profiles = Object.entries(STYLES).map(([name, style]) => ({
  actor: modelExecutor({
    ...model,
    name,
    system: `Write one long sentence on the given subject, without the letter e. Reply with it alone. ${style}`,
    validate: (sentence) => ({ valid: !/e/i.test(sentence), score: sentence.split(/\s+/).length }),
  }),
}))

export default defineApp({ root: bestOfN({ name: 'lipogram', profiles }) })
