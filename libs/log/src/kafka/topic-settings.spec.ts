import { faultOf, settingsToTry } from './topic-settings.js'

describe("WarpStream's type of topic", () => {
  const TYPE = 'warpstream.topic.type'
  const spec = { name: 'events', partitions: 1 }
  const faultWith = (type: string) =>
    faultOf('sojourn.events', spec, { values: { [TYPE]: type }, inherited: new Set() })

  it('is refused if it is lightning', () => {
    expect(faultWith('lightning')).toMatch(
      /before it has an offset.*--add-config warpstream.topic.type=classic$/,
    )
    expect(faultWith('classic')).toBeUndefined()
  })

  it('is set on a new topic only where the default is lightning', () => {
    const typesWith = (defaults = {}) => settingsToTry(spec, 1, defaults).map((settings) => settings[TYPE])
    expect(typesWith({ [TYPE]: 'lightning' })).toEqual(['classic', 'classic', 'classic'])
    expect(typesWith()).toEqual([undefined, undefined, undefined])
  })
})
