package policies

import "strings"

var (
	unescapeKey = strings.NewReplacer("~1", "/", "~0", "~")
	escapeKey   = strings.NewReplacer("/", "~1", "~", "~0")
)

// ParseDataPath reads a path such as object/users/ana. As in a JSON Pointer,
// ~1 stands for a slash within a key and ~0 for a tilde. "" is the root.
func ParseDataPath(path string) []string {
	var keys []string
	for key := range strings.FieldsFuncSeq(path, func(r rune) bool { return r == '/' }) {
		keys = append(keys, unescapeKey.Replace(key))
	}
	return keys
}

// FormatDataPath is the inverse of ParseDataPath.
func FormatDataPath(keys []string) string {
	escaped := make([]string, len(keys))
	for i, key := range keys {
		escaped[i] = escapeKey.Replace(key)
	}
	return strings.Join(escaped, "/")
}
