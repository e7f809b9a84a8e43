import { web } from '../../web'

export const POST = (request) =>
  web.handle(request, async (session) => {
    const name = request.nextUrl.searchParams.get('name')
    session.attributes[name] = await (await fetch(process.env.MEETING)).text()
    return Response.json({})
  })
