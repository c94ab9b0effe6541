/** @import { ErrorCode } from "./vqi.js" */

export class VqiError extends Error {
  name = "VqiError";

  /**
   * @param {ErrorCode} code
   * @param {string} message
   * @param {ErrorOptions} [options]
   */
  constructor(code, message, options) {
    super(message, options);
    this.code = code;
  }
}

/**
 * Returns an error as it is if it is ours, and otherwise as the cause of a new one.
 * @param {unknown} cause
 * @param {ErrorCode} code
 * @param {string} what The step that failed.
 */
export function explained(cause, code, what) {
  if (cause instanceof VqiError) return cause;
  const why = cause instanceof Error ? cause.message : cause;
  return new VqiError(code, `${what}: ${why}`, { cause });
}
