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

// EscapedDataPath returns what a path with a doubled slash was probably meant to be,
// since one that holds a key such as /invoices/* or https://a.test has one. It is "" for any other path.
func EscapedDataPath(path string) string {
	above, key, isDoubled := strings.Cut(strings.TrimLeft(path, "/"), "//")
	if !isDoubled {
		return ""
	}
	keys := ParseDataPath(above)
	key = "/" + key
	if last := len(keys) - 1; strings.HasSuffix(keys[last], ":") {
		key = keys[last] + "/" + key
		keys = keys[:last]
	}
	return FormatDataPath(append(keys, unescapeKey.Replace(key)))
}

// SlashedDataPath returns what a path that starts as a Rego reference does, as object.users.ana
// or data.banned, was probably meant to be. It is "" for any other path, since a key may have dots.
func SlashedDataPath(keys []string) string {
	if len(keys) == 0 {
		return ""
	}
	first, startsWithData := strings.CutPrefix(keys[0], "data.")
	_, rest, _ := strings.Cut(keys[0], ".")
	isFileOrHost := len(rest) <= len("json") // as data.json and data.gov are
	if isFileOrHost || (!startsWithData && !strings.HasPrefix(first, "object.")) {
		return ""
	}
	return FormatDataPath(append(strings.Split(first, "."), keys[1:]...))
}
