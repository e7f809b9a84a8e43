// A gateway and two microservices that share a login. They would be three processes, with a database of orders.
//
//   npm start                       # Sojourn
//   npm run kafka                   # a broker, unless KAFKA_BROKERS names yours
//   npm run example:microservices
import { randomBytes } from 'node:crypto'
import { SojournModule } from 'sojourn-sessions/nest'
import { startCarts, startGateway, startOrders } from './applications.js'

const {
  PORT = 3000,
  SOJOURN_NODES = '127.0.0.1:7401',
  SOJOURN_API_KEY,
  KAFKA_BROKERS = '127.0.0.1:9092',
  // Without a fixed secret, an order that waits in Kafka over a restart is refused, and holds up those behind it.
  TICKET_SECRET = randomBytes(32).toString('hex'),
} = process.env

const brokers = KAFKA_BROKERS.split(',')
const sojourn = () =>
  SojournModule.forRoot({
    nodes: SOJOURN_NODES.split(','),
    apiKey: SOJOURN_API_KEY,
    ticketSecret: TICKET_SECRET,
  })

const carts = await startCarts(sojourn())
const orders = await startOrders(sojourn(), brokers)
const gateway = await startGateway(sojourn(), { port: Number(PORT), cartsPort: carts.port, brokers })

async function stop() {
  for (const app of [gateway, orders, carts.app]) await app.close()
}
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, stop)

const url = await gateway.getUrl()
console.log(`Listening on ${url}. Try:
  curl -c jar -d user=ada -d 'password=open sesame' ${url}/login
  curl -b jar -X PUT ${url}/cart/tea
  curl -b jar -X POST ${url}/orders
  curl -b jar ${url}/orders`)
