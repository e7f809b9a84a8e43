import { redirect } from 'react-router'
import { sessionContext } from './session.server'

export const loader = async ({ context }) => Response.json(await context.get(sessionContext).devices())

export async function action({ context, params, request }) {
  const session = context.get(sessionContext)
  if (params.name === 'logout') {
    session.logout()
    return redirect('/', 303)
  }
  const name = new URL(request.url).searchParams.get('name')
  session.attributes[name] = await (await fetch(process.env.MEETING)).text()
  return Response.json({})
}
