package phrase

import (
	"fmt"
	"iter"
	"slices"
	"strconv"
	"strings"

	"github.com/agnivade/levenshtein"
	"github.com/open-policy-agent/opa/v1/ast"
	"golang.org/x/text/unicode/norm"

	"overrule/policies"
)

// Longer texts are not compared for their spelling.
const longestName = 256

// shownOfText is how many bytes of a text Value keeps.
const shownOfText = roomInSentence - punctuation

// Near says how two values that are not equal nearly are, or returns "".
func Near(found, wanted ast.Value) string {
	a, isText := found.(ast.String)
	b, wantsText := wanted.(ast.String)
	switch {
	case isText && wantsText:
		return nearText(string(a), string(b))
	case ast.ValueName(found) == ast.ValueName(wanted):
		return ""
	case ast.IsScalar(found) && ast.IsScalar(wanted):
		return otherScalar(found, wanted)
	case ast.IsScalar(wanted) && policies.HasItem(found, wanted):
		return fmt.Sprintf("%s is a list that has %s, and not that value itself", Value(found), Value(wanted))
	case ast.IsScalar(found) && policies.HasItem(wanted, found):
		return fmt.Sprintf("%s is a list that has %s, and not that value itself", Value(wanted), Value(found))
	}
	return fmt.Sprintf("%s never equals %s", policies.TypeWithArticle(found), policies.TypeWithArticle(wanted))
}

func otherScalar(found, wanted ast.Value) string {
	if _, isNull := found.(ast.Null); isNull {
		return ""
	}
	if _, isNull := wanted.(ast.Null); isNull {
		return ""
	}
	return fmt.Sprintf("%s is %s, not %s", Value(found), policies.TypeWithArticle(found), policies.TypeWithArticle(wanted))
}

func nearText(a, b string) string {
	var how string
	switch {
	case a == b:
		return ""
	case min(len(a), len(b)) > shownOfText && a[:shownOfText] == b[:shownOfText]:
		return "the two differ only in the part that is not shown"
	case len(a) > longestName || len(b) > longestName:
		return ""
	case norm.NFC.String(a) == norm.NFC.String(b):
		how = "differ only in how an accent is encoded"
	case unseen.ReplaceAllString(a, "") == unseen.ReplaceAllString(b, ""):
		how = "differ only by a character that cannot be seen"
	case strings.EqualFold(a, b):
		how = "differ only in case"
	case strings.TrimSpace(a) == strings.TrimSpace(b):
		how = "differ only by a space"
	case strings.EqualFold(strings.TrimSpace(a), strings.TrimSpace(b)):
		how = "differ only in case and by a space"
	case strings.Trim(a, "/") == strings.Trim(b, "/"):
		how = "differ only by a slash"
	case policies.SlipOf(a, slices.Values([]string{b})) != "":
		how = "are spelt almost alike"
	default:
		return ""
	}
	return fmt.Sprintf("%s and %s %s", Text(a), Text(b), how)
}

// NearAny is Near for the item of a list that a value was most likely meant to be.
func NearAny(found ast.Value, items []*ast.Term) string {
	const mostTried = 10_000
	for _, item := range items[:min(len(items), mostTried)] {
		isAlike := ast.IsScalar(found) && ast.IsScalar(item.Value) && policies.FoldValue(policies.Text(found)) == policies.FoldValue(policies.Text(item.Value))
		areTexts := ast.ValueName(found) == "string" && ast.ValueName(item.Value) == "string"
		if isAlike || areTexts {
			if miss := Near(found, item.Value); miss != "" {
				return miss
			}
		}
	}
	return ""
}

// Misordered says why < or > on two values may not mean what it seems to, or returns "".
func Misordered(a, b ast.Value) string {
	if ast.ValueName(b) == "string" {
		a, b = b, a
	}
	_, aIsNumber := a.(ast.Number)
	_, bIsNumber := b.(ast.Number)
	text, aIsText := a.(ast.String)
	other, bIsText := b.(ast.String)
	switch {
	case aIsText && bIsNumber:
		return Value(a) + " is a string, not a number, and any string counts as greater than any number"
	case aIsText && bIsText && isNumeral(string(text)) && isNumeral(string(other)):
		return "both are strings, not numbers, so they are compared letter by letter"
	case aIsNumber && bIsNumber && (areInOtherUnits(a, b) || areInOtherUnits(b, a)):
		return "one looks like a time in seconds, and the other like one in nanoseconds"
	case ast.ValueName(a) != ast.ValueName(b):
		return fmt.Sprintf("this compares %s with %s", policies.TypeWithArticle(a), policies.TypeWithArticle(b))
	}
	return ""
}

func isNumeral(text string) bool {
	_, err := strconv.ParseFloat(text, 64)
	return err == nil
}

func areInOtherUnits(seconds, nanoseconds ast.Value) bool {
	count, err := strconv.ParseFloat(seconds.String(), 64)
	_, isInstant := asInstant(nanoseconds)
	return isInstant && err == nil && count >= 1e9 && count < 1e10
}

// Alike returns the name that another was most likely meant to be, or "".
func Alike(name string, names iter.Seq[string]) (meant string) {
	const mostEdits = 2
	if len(name) > longestName {
		return ""
	}
	folded := foldName(name)
	best := min(mostEdits, len(folded)/4) + 1
	for candidate := range names {
		if candidate == name || len(candidate) > longestName {
			continue
		}
		edits := editsBetween(folded, foldName(candidate), best)
		if edits < best || (edits == best && meant != "" && candidate < meant) {
			meant = candidate
			best = edits
		}
	}
	return meant
}

// HowAlike says how the name that Alike found is like another.
func HowAlike(name, meant string) string {
	switch {
	case strings.EqualFold(name, meant):
		return "differs only in case"
	case strings.TrimSpace(name) == strings.TrimSpace(meant):
		return "differs only by a space"
	}
	return "is spelt almost alike"
}

var withoutJoints = strings.NewReplacer("_", "", "-", "", " ", "")

// foldName makes one name of userId, user_id and user-id.
func foldName(name string) string { return withoutJoints.Replace(strings.ToLower(name)) }

// editsBetween counts a swap of two letters, or a mail address's domain, as one. It may stop counting past most.
func editsBetween(a, b string, most int) int {
	switch {
	case a == b:
		return 0
	case strings.HasPrefix(a, b+"@") || strings.HasPrefix(b, a+"@"):
		return 0
	case max(len(a), len(b))-min(len(a), len(b)) > most:
		return most + 1
	case policies.SlipOf(a, slices.Values([]string{b})) != "":
		return 1
	}
	return levenshtein.ComputeDistance(a, b)
}
