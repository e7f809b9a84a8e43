import { CSV_HEADING, csvRow } from './csv.js'

/** The row of an event with only these fields, without the empty cells around them. */
const cells = (event: object) => csvRow(JSON.stringify(event)).replace(/^,+|,+$/g, '')

describe('csvRow', () => {
  it('puts each field under its heading', () => {
    const columns = CSV_HEADING.split(',')
    const row = csvRow(JSON.stringify(Object.fromEntries(columns.map((column, index) => [column, index]))))
    expect(row).toBe(columns.map((_, index) => index).join(','))
  })

  it.each([
    ['ada', 'ada'],
    ['ada@example.com', 'ada@example.com'],
    ['a,"b"', '"a,""b"""'],
    ['=1+1', "'=1+1"],
    ['+1', "'+1"],
    ['-1', "'-1"],
    ['@SUM(A1)', "'@SUM(A1)"],
    ['＝1', "'＝1"],
    ['\t =1', `"'\t =1"`],
    ["'quoted", "''quoted"],
    ['a;=1', 'a\\u003b=1'],
    ['a;b', '"a;b"'],
  ])('writes the text %j as %s', (principal, expected) => {
    expect(cells({ principal })).toBe(expected)
  })

  it.each([
    [1, '1'],
    [-1, '-1'],
    [null, 'null'],
    ['1', '"""1"""'],
    ['=1+1', '"""=1+1"""'],
    [{ a: [1, 2] }, '"{""a"":[1,2]}"'],
    ['a;=1', '"""a\\u003b=1"""'],
  ])('writes the value %j as JSON', (value, expected) => {
    expect(cells({ value })).toBe(expected)
  })
})

it('marks an erased event, whose other cells are merely empty', () => {
  expect(csvRow(JSON.stringify({ type: 'attributeSet', erased: true }))).toMatch(/,erased$/)
})

it('says who amended, which session a new one replaces, and when one expired, in the columns that exist', () => {
  expect(cells({ amended: true, actor: 'ops' })).toBe('amended,ops')
  expect(cells({ type: 'created', replaces: 'ab12' })).toBe('created,,,,"""ab12"""')
  expect(cells({ type: 'expired', expiredAt: '2030' })).toBe('expired,,,"""2030"""')
})
