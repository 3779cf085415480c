package phrase

import (
	"fmt"
	"regexp"
	"strings"

	"overrule/policies/globs"
)

func matches(pattern, stops, text string) bool {
	glob, err := globs.Compile(pattern, []rune(stops)...)
	return err == nil && glob.Match(text)
}

var (
	stars     = regexp.MustCompile(`\\.|\*+`) // or an escaped character, which stays as it is
	stopNames = map[rune]string{'.': "a dot", '/': "a slash", ':': "a colon"}
)

// NearGlob says how a glob that does not match a text nearly does, or returns "".
func NearGlob(pattern, stops, text string) string {
	if len(pattern) > longestName || len(text) > 4*longestName {
		return ""
	}
	if _, err := globs.Compile(pattern); err != nil {
		return Text(pattern) + " is not a valid glob"
	}
	if wider := stars.ReplaceAllStringFunc(pattern, doubled); matches(wider, stops, text) {
		return fmt.Sprintf("the * in %s stops at %s, so it does not match %s; %s would", Text(pattern), stopIn(pattern, stops, text), Text(text), Text(wider))
	}
	switch {
	case matches(strings.ToLower(pattern), stops, strings.ToLower(text)):
		return fmt.Sprintf("%s and %s differ only in case", Text(text), Text(pattern))
	case matches(strings.Trim(pattern, "/ "), stops, strings.Trim(text, "/ ")) || matches(pattern, stops, text+"/"):
		return fmt.Sprintf("%s misses %s only by a slash or a space at one end", Text(text), Text(pattern))
	case strings.HasPrefix(text, pattern+"/"):
		return fmt.Sprintf("%s matches only itself, and not what lies under it; %s would", Text(pattern), Text(pattern+"/**"))
	}
	return nearText(text, pattern)
}

func doubled(star string) string {
	if star == "*" {
		return "**"
	}
	return star
}

// stopIn names the characters that keep a glob's * from matching a text.
func stopIn(pattern, stops, text string) string {
	var names []string
	for _, stop := range stops {
		if !matches(pattern, string(stop), text) {
			names = append(names, stopName(stop))
		}
	}
	if len(names) == 0 {
		return "any of " + Text(stops)
	}
	return And(names)
}

func stopName(stop rune) string {
	if name, isNamed := stopNames[stop]; isNamed {
		return name
	}
	return Text(string(stop))
}
