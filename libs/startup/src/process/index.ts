export { createLogger } from './logger.js'
export { runMain } from './run-main.js'
export { runService, type Service } from './run-service.js'
