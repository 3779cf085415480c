package decisionlog

import (
	"net/url"
	"strconv"
	"strings"

	"overrule/policies"
)

// splitPointer reads a JSON Pointer whose keys, as OPA allows, may also be URL-escaped.
func splitPointer(pointer string) []string {
	path := strings.Split(strings.TrimPrefix(pointer, "/"), "/")
	for i, key := range path {
		if plain, err := url.PathUnescape(key); err == nil {
			key = plain
		}
		path[i] = strings.ReplaceAll(strings.ReplaceAll(key, "~1", "/"), "~0", "~")
	}
	return path
}

func pointerTo(path []string) string {
	return "/" + strings.ReplaceAll(policies.FormatDataPath(path), "%", "%25")
}

func endsInIndex(path []string) bool {
	_, err := strconv.Atoi(path[len(path)-1])
	return err == nil && len(path) > 1
}
