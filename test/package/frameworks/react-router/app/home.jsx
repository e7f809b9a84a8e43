import { redirect } from 'react-router'
import { sessionContext } from './session.server'

export function loader({ context }) {
  const { principal, attributes } = context.get(sessionContext)
  return `${principal} ${Object.keys(attributes).sort()}`
}

export function action({ context }) {
  context.get(sessionContext).login('ada')
  throw redirect('/', { status: 303, headers: { 'Set-Cookie': 'theme=dark' } })
}

export default function Home({ loaderData }) {
  return <p id="state">{loaderData}</p>
}
