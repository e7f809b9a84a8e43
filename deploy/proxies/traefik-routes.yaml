# The routes of traefik.yaml. forwardAuth cannot send a key of its own, and answers 500 if it reaches no node. So the
# check goes through a second router, and the key is never part of the visitor's request.

http:
  routers:
    service:
      entryPoints: [web]
      rule: PathPrefix(`/`)
      middlewares: [sojourn-login]
      service: service
    sojourn:
      entryPoints: [sojourn]
      rule: Path(`/v1/verify`)
      middlewares: [sojourn-outage, sojourn-key]
      service: sojourn

  middlewares:
    sojourn-login:
      forwardAuth:
        # Parameters go here, as in /v1/verify?authenticatedWithinSeconds=300&authType=passkey.
        address: http://127.0.0.1:7480/v1/verify
        # Of the visitor's request, the node gets only the cookies.
        authRequestHeaders: [Cookie]
        trustForwardHeader: false
        # The visitor's own headers that match are dropped first. They include Sojourn_Principal and Sojourn.Principal,
        # which some servers read as Sojourn-Principal.
        authResponseHeadersRegex: (?i)^sojourn
        maxResponseBodySize: 65536
    sojourn-key:
      headers:
        customRequestHeaders:
          Authorization: 'Bearer {{ env "SOJOURN_VERIFY_KEY" }}'
          # Traefik passes any refusal on, and the 401 for a wrong key would tell every visitor to log in. This makes it 500.
          Sojourn-Mask-Faults: 'true'
    # A node that cannot be reached is an outage too.
    sojourn-outage:
      errors:
        status: ['502', '504']
        statusRewrites: { '502-504': 503 }
        service: noop@internal

  services:
    service:
      loadBalancer:
        servers:
          - url: http://127.0.0.1:3000
    sojourn:
      loadBalancer:
        servers:
          - url: http://127.0.0.1:7400
        passHostHeader: false
        serversTransport: sojourn

  serversTransports:
    sojourn:
      forwardingTimeouts:
        dialTimeout: 2s
        responseHeaderTimeout: 10s
