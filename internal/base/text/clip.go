package text

import "strings"

// Clip shortens s to at most limit bytes, and marks the cut. The limit must be at least 3.
func Clip(s string, limit int) string {
	if len(s) <= limit {
		return s
	}
	const mark = "…"
	return strings.ToValidUTF8(s[:limit-len(mark)], "") + mark
}
