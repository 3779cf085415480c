package policies

import (
	"iter"
	"slices"
	"strconv"
	"strings"
)

// SlipOf returns the candidate that a word is one slip of the fingers away from,
// or "". It is stricter than DidYouMean, since a warning rests on it alone: they
// may differ in case, in - for _, and by one letter that is added, dropped, changed
// or swapped with the next. Words that differ by a digit, as v1 and v2 do, are two words.
func SlipOf(word string, candidates iter.Seq[string]) (meant string) {
	for candidate := range candidates {
		if candidate == word {
			return ""
		}
		if isSlip(foldName(word), foldName(candidate)) && (meant == "" || candidate < meant) {
			meant = candidate
		}
	}
	return meant
}

func foldName(name string) string { return strings.ToLower(strings.ReplaceAll(name, "-", "_")) }

func isSlip(a, b string) bool {
	if a == b {
		return true
	}
	at := 0
	for at < min(len(a), len(b)) && a[at] == b[at] {
		at++
	}
	const shortest = 4 // below that, too many words are one letter apart, as in team_a and team_b
	if max(len(wordAt(a, at)), len(wordAt(b, at))) < shortest {
		return false
	}
	a, b = a[at:], b[at:]
	for a != "" && b != "" && a[len(a)-1] == b[len(b)-1] {
		a, b = a[:len(a)-1], b[:len(b)-1]
	}
	isSwap := len(a) == 2 && len(b) == 2 && a[0] == b[1] && a[1] == b[0]
	return (isSwap || (len(a) <= 1 && len(b) <= 1)) && !strings.ContainsAny(a+b, "0123456789")
}

// IsSureSlip is stricter than SlipOf. It is for labels and values, among which real names differ by little.
func IsSureSlip(written, wanted string) bool {
	const shortest = 6
	isPlural := written == wanted+"s" || wanted == written+"s"
	longer := max(len(written), len(wanted))
	if longer < shortest || longer-min(len(written), len(wanted)) > 1 || strings.ContainsAny(wanted, "*?[{") || !isSlip(foldName(written), foldName(wanted)) {
		return false
	}
	// One letter in place of another too often makes a real name, as in iceland and ireland.
	sameLetters := len(written) != len(wanted) || slices.Equal(slices.Sorted(slices.Values([]byte(written))), slices.Sorted(slices.Values([]byte(wanted))))
	return (sameLetters && !isPlural) || foldName(written) == foldName(wanted)
}

// wordAt returns the part of a name, between any separators, that a position lies in or ends.
func wordAt(name string, at int) string {
	const separators = "_./:@ "
	start := strings.LastIndexAny(name[:at], separators) + 1
	if length := strings.IndexAny(name[at:], separators); length >= 0 {
		return name[start : at+length]
	}
	return name[start:]
}

// BooleanIn returns what a text such as "no" would mean, were it not text.
func BooleanIn(text string) (meant, isBoolean bool) {
	if len(text) > len("false") {
		return false, false
	}
	switch strings.ToLower(text) {
	case "true", "yes", "on":
		return true, true
	case "false", "no", "off":
		return false, true
	}
	return false, false
}

// FoldValue returns a scalar's JSON without what is easily got wrong: quotes, letter case, spaces at its ends, and the word for a Boolean.
func FoldValue(json string) string {
	text := strings.ToLower(strings.Trim(json, `" `))
	if meant, isBoolean := BooleanIn(text); isBoolean {
		return strconv.FormatBool(meant)
	}
	return text
}
