import { createHash } from 'node:crypto'
import { loadSettings, parseSettings, partitionsOfShare } from './index.js'

const [KEY, OLD_KEY] = ['a-key-for-the-nodes', 'an-older-key-for-the-nodes']
const sha256 = createHash('sha256').update(KEY).digest('hex')
const applications = { shop: { keys: [{ name: 'web', sha256, scopes: ['sessions'] }] } }

describe('a share', () => {
  it('is every nth partition, and without one all', () => {
    expect(partitionsOfShare('1/4', 12)).toEqual([0, 4, 8])
    expect(partitionsOfShare('5/5', 12)).toEqual([4, 9])
    expect(partitionsOfShare(undefined, 3)).toEqual([0, 1, 2])
  })

  it('must hold a partition', () => {
    expect(() => partitionsOfShare('4/4', 3)).toThrow('would hold no partition, as this log has only 3')
  })

  it.each(['0/2', '3/2', '1/0', '1', '1 of 2', '-1/2', '1.5/2', '1/2/3', '', 0.5])(
    'cannot be %j',
    (share) => {
      expect(() => parseSettings({ share })).toThrow('setting share must be i/n with i from 1 to n')
    },
  )
})

describe('clusterKey', () => {
  it('may be several', () => {
    const environment = {
      SOJOURN_SHARE: '2/2',
      SOJOURN_API_KEY: 'k',
      SOJOURN_CLUSTER_KEY: `${KEY},${OLD_KEY}\n`,
    }
    expect(loadSettings({ environment })).toMatchObject({ share: '2/2', clusterKey: [KEY, OLD_KEY] })
  })

  it('is not needed where there are no API keys', () => {
    expect(parseSettings({ share: '1/2' }).clusterKey).toEqual([])
  })

  it.each([
    [{ share: '1/2', apiKey: 'k' }, 'setting share needs clusterKey as well'],
    [{ share: '1/2', applications }, 'setting share needs clusterKey as well'],
    [{ clusterKey: KEY, apiKey: KEY }, 'clusterKey[0] is the same key as apiKey'],
    [
      { clusterKey: [OLD_KEY, KEY], applications },
      'clusterKey[1] is the same key as applications.shop.keys[0]',
    ],
    [{ clusterKey: 'short' }, 'clusterKey[0] must have at least 16 characters'],
    [{ clusterKey: '' }, 'clusterKey is empty'],
    [{ clusterKey: `,${OLD_KEY}` }, 'clusterKey[0] is empty'],
  ])('is refused in %j', (settings, message) => {
    expect(() => parseSettings(settings)).toThrow(message)
  })
})

describe('advertisedHost', () => {
  it.each(['node-1.sojourn.svc', '10.0.0.7', 'fd00::7', '::1'])('may be %s', (advertisedHost) => {
    expect(parseSettings({ advertisedHost })).toMatchObject({ advertisedHost })
  })

  it.each(['0.0.0.0', '::', 'node:7401', 'http://node', 'a b'])('may not be %s', (advertisedHost) => {
    expect(() => parseSettings({ advertisedHost })).toThrow('that others can reach, without a port')
  })
})
