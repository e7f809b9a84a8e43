// Express with Passport. Run it with `npm run example:express`.
import { randomBytes, scrypt, timingSafeEqual } from 'node:crypto'
import { promisify } from 'node:util'
import express from 'express'
import session from 'express-session'
import passport from 'passport'
import { Strategy as LocalStrategy } from 'passport-local'
import { SessionClient } from 'sojourn-sessions'
import { SojournStore } from 'sojourn-sessions/express'
import { openNode } from 'sojourn-sessions/node'

const {
  PORT = 3000,
  SOJOURN_NODES,
  SOJOURN_API_KEY,
  SOJOURN_DATA_DIR = '.sojourn/express-example',
} = process.env
// Without a fixed secret, a restart makes every cookie worthless.
const { COOKIE_SECRET = randomBytes(32).toString('hex') } = process.env

const sessions = SOJOURN_NODES
  ? new SessionClient({ nodes: SOJOURN_NODES.split(','), apiKey: SOJOURN_API_KEY })
  : await openNode({ dataDir: SOJOURN_DATA_DIR })
const store = new SojournStore({ sessions })

// In place of a user database: any name is let in with the password "open sesame".
const salt = randomBytes(16)
const hash = (password) => promisify(scrypt)(String(password), salt, 32)
const expected = await hash('open sesame')

passport.use(
  new LocalStrategy((name, password, done) => {
    hash(password).then(
      (given) => done(null, timingSafeEqual(given, expected) && { name: String(name) }),
      done,
    )
  }),
)
// What Passport stores becomes the session's principal.
passport.serializeUser((user, done) => done(null, user.name))
passport.deserializeUser((name, done) => done(null, { name }))

const app = express()
app.use(express.urlencoded())
app.use(
  session({
    store,
    secret: COOKIE_SECRET,
    resave: false,
    saveUninitialized: false,
    cookie: { maxAge: 30 * 60_000, sameSite: 'lax', secure: 'auto' },
  }),
)
app.use(passport.session())

const loggedIn = (req, res, next) => (req.user ? next() : res.sendStatus(401))

app.post('/login', passport.authenticate('local'), (req, res) => res.redirect(303, '/me'))

app.get('/me', loggedIn, (req, res) => {
  req.session.visits = (req.session.visits ?? 0) + 1
  res.json({ user: req.user.name, visits: req.session.visits })
})

app.get('/devices', loggedIn, async (req, res) => {
  res.json(await store.devices(req.session))
})

app.delete('/devices/:handle', loggedIn, async (req, res) => {
  res.json(await store.logoutDevice(req.session, req.params.handle))
})

app.post('/logout-elsewhere', loggedIn, async (req, res) => {
  res.json(await store.logoutOthers(req.session))
})

app.post('/logout', (req, res, next) => {
  req.session.destroy((error) => (error ? next(error) : res.sendStatus(204)))
})

const server = app.listen(PORT, '127.0.0.1', (error) => {
  if (error) throw error
  const url = `http://127.0.0.1:${server.address().port}`
  console.log(`Listening on ${url}. Try:`)
  console.log(`  curl -L -b '' -d username=ada -d 'password=open sesame' ${url}/login`)
})
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => server.close(() => sessions.close()))
