/** Starts `coppice ui`, or `dev`, and gives the link that it prints. */
export async function linkFrom(command) {
  const [link, origin, token] = await command.printed(/(http:\/\/127.0.0.1:\d+)\/[\w/-]*(?:#token=([\w-]+)\n| and)/)
  return { link: link.trim(), origin, token }
}
