import { render } from 'preact'
import { App } from './app.js'
import './styles/theme.css'
import './styles/base.css'
import './styles/run.css'

render(<App />, document.body)
