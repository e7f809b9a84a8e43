const project = {
  extensionsToTreatAsEsm: ['.ts'],
  transform: {
    '\\.ts$': [
      'ts-jest',
      {
        useESM: true,
        tsconfig: {
          module: 'esnext',
          moduleResolution: 'bundler',
          target: 'es2023',
          isolatedModules: true,
          verbatimModuleSyntax: true,
          esModuleInterop: true,
          experimentalDecorators: true,
        },
      },
    ],
  },
  moduleNameMapper: {
    // Nest's Fastify adapter requires an ESM-only version, which Node can do and jest cannot.
    '^path-to-regexp$': '<rootDir>/node_modules/path-to-regexp',
    '^#(scavenger|session-api)$': '<rootDir>/apps/$1/src/index.ts',
    '^#(process|settings|startup)$': '<rootDir>/libs/host/src/$1/index.ts',
    '^#metrics$': '<rootDir>/libs/host/src/metrics.ts',
    '^#credentials$': '<rootDir>/libs/domain/src/credentials.ts',
    '^#(async|calling|client|codec|contract|domain|engine|host|in-process|log|projections|scavenging|testing)$':
      '<rootDir>/libs/$1/src/index.ts',
    '^(\\.{1,2}/.*)\\.js$': ['$1.ts', '$1.js'],
  },
}

export default {
  testTimeout: 60_000,
  maxWorkers: 1,
  workerIdleMemoryLimit: '1GB',
  projects: [
    { ...project, displayName: 'unit', testMatch: ['<rootDir>/{apps,libs,test}/**/*.spec.ts'] },
    {
      ...project,
      displayName: 'e2e',
      globalSetup: '<rootDir>/test/support/kafka-setup.js',
      globalTeardown: '<rootDir>/test/support/kafka-teardown.js',
      testMatch: ['<rootDir>/{examples,test}/**/*.e2e-spec.ts'],
    },
  ],
}
