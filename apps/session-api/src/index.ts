export { HostModule } from './host/host.module.js'
export { createApplication, listen, type Service } from './host/service.js'
export { resolveBinding } from './host/binding.js'
export { startSessionApi } from './start.js'
