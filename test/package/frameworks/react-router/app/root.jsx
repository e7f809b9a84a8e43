import { Outlet } from 'react-router'
import { sessionMiddleware } from './session.server'

export const middleware = [sessionMiddleware]

export default function Root() {
  return (
    <html>
      <body>
        <Outlet />
      </body>
    </html>
  )
}
