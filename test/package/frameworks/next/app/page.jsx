import { cookies } from 'next/headers'
import { redirect } from 'next/navigation'
import { readSession, withSession } from './session'

async function login() {
  'use server'
  ;(await cookies()).set('theme', 'dark')
  await withSession((session) => {
    session.login('ada')
    redirect('/')
  })
}

/** Opens the session twice, and does not redirect, so the page is rendered in the same request. */
async function switchUser() {
  'use server'
  await withSession((session) => session.login('bob'))
  await withSession((session) => (session.attributes.switched = true))
}

export default async function Page() {
  const { principal, attributes } = await readSession()
  return (
    <>
      <p id="state">{`${principal} ${Object.keys(attributes).sort()}`}</p>
      <form action={login} />
      <form action={switchUser} />
    </>
  )
}
