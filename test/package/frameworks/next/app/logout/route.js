import { web } from '../../web'

export const POST = (request) =>
  web.handle(request, (session) => {
    session.logout()
    return Response.redirect(new URL('/', request.url), 303)
  })
