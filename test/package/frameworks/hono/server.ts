import { serve } from '@hono/node-server'
import { app } from './app.ts'

app.get('/', (c) => {
  const { principal, attributes } = c.var.session
  return c.html(`<p id="state">${principal} ${Object.keys(attributes).sort()}</p>`)
})
app.post('/login', (c) => {
  c.var.session.login('ada')
  c.header('Set-Cookie', 'theme=dark')
  return c.redirect('/', 303)
})
app.post('/add', async (c) => {
  c.var.session.attributes[c.req.query('name')!] = await (await fetch(process.env.MEETING!)).text()
  return c.json({})
})
app.post('/logout', (c) => {
  c.var.session.logout()
  return Response.redirect(new URL('/', c.req.url), 303)
})
app.get('/devices', async (c) => c.json(await c.var.session.devices()))

serve({ fetch: app.fetch, hostname: '127.0.0.1', port: Number(process.env.PORT) })
