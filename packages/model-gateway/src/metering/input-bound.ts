import { type Body, countOf, listOf, objectOf, type ProviderFormat } from '../formats/provider-format.js'

/** For a chat template's own words. Each message's JSON already outweighs its markup. */
const TEMPLATE_TOKENS = 32
/** For the instructions that a provider adds about tools, and for each tool whose definition it supplies itself. */
const TOOL_PREAMBLE_TOKENS = 1_024
const BUILT_IN_TOOL_TOKENS = 4_096
const IMAGE_TOKENS = 16_000
/** This model counts some thirty times as many tokens for an image as its siblings. */
const GPT_4O_MINI_IMAGE_TOKENS = 50_000
const UNKNOWN_WINDOW = 1_000_000
const DEFAULT_SEARCHES = 10

const IMAGE_PART = /^(image|image_url|input_image|computer_screenshot)$/
/** What these cost has little to do with their size, if the request has them at all. */
const FILE_PART = /^(file|input_file|document|input_audio|audio_url|video_url|container_upload)$/

function findAttachments(request: Body): { images: Body[]; hasFiles: boolean } {
  const images: Body[] = []
  let hasFiles = false
  // An array visits what is pushed on the way, so no depth of nesting can overflow the stack.
  const parts = [...listOf(request.messages), ...listOf(request.input), ...listOf(request.system)]
  for (const part of parts) {
    const type = String(part.type)
    const source = objectOf(part.source)
    if (IMAGE_PART.test(type)) images.push(part)
    else if (part.audio != null || (FILE_PART.test(type) && source.type !== 'text' && source.type !== 'content'))
      hasFiles = true
    for (const inner of [part.content, part.output, source.content]) {
      if (typeof inner === 'object' && inner !== null) for (const each of listOf([inner].flat())) parts.push(each)
    }
  }
  return { images, hasFiles }
}

/**
 * The most input that a request can be billed for, and the most searches. No tokeniser makes more than one token of a
 * byte, so text is bounded by its size. For the rest there are rules, which docs/models.md states.
 */
export function boundInput(
  format: ProviderFormat,
  request: Body,
  bytes: number,
  contextWindow = UNKNOWN_WINDOW,
): { input: number; searches: number } {
  const { images, hasFiles } = findAttachments(request)
  const tools = listOf(request.tools)
  const builtIn = tools.filter(({ type }) => type != null && !/^(function|custom|namespace)$/.test(String(type)))
  const eachImage = String(request.model).includes('gpt-4o-mini') ? GPT_4O_MINI_IMAGE_TOKENS : IMAGE_TOKENS
  const shown =
    bytes +
    images.reduce((sum, image) => sum + eachImage - JSON.stringify(image).length, 0) +
    TEMPLATE_TOKENS +
    (tools.length > 0 || request.functions != null ? TOOL_PREAMBLE_TOKENS : 0) +
    builtIn.length * BUILT_IN_TOOL_TOKENS

  if (!format.isOpenEnded(request))
    return { input: hasFiles ? Math.max(contextWindow, Math.min(shown, UNKNOWN_WINDOW)) : shown, searches: 0 }
  const searchTools = tools.filter(({ type }) => String(type).startsWith('web_search'))
  const searches = searchTools.reduce(
    (sum, tool) => sum + (countOf(tool.max_uses ?? request.max_tool_calls) || DEFAULT_SEARCHES),
    0,
  )
  return { input: Math.max(contextWindow, shown), searches }
}
