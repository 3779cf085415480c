package plaintext

import (
	"encoding/json"
	"fmt"
	"strings"

	"overrule/policies"
)

// RepeatedKeys finds the first few keys that an object has twice. Parsers keep
// the last value, and say nothing. The text must be one that parses.
func RepeatedKeys(text string, syntax Syntax) (found []Finding) {
	const most = 20
	var open []map[string]int // for each bracket that is open, the offset of each of its keys
	var beforeLast, last token
	for next := range tokens(text, syntax) {
		switch next.text {
		case "{", "[", "(":
			open = append(open, nil)
		case "}", "]", ")":
			open = open[:max(len(open)-1, 0)]
		case ":":
			isKey := strings.HasPrefix(last.text, `"`) && (beforeLast.text == "{" || beforeLast.text == ",")
			if !isKey || len(open) == 0 {
				break
			}
			if open[len(open)-1] == nil {
				open[len(open)-1] = map[string]int{}
			}
			keys := open[len(open)-1]
			key := unquoted(last.text)
			if first, isRepeated := keys[key]; isRepeated {
				found = append(found, Finding{RepeatedKey(key, Locate(text, first).Line), Locate(text, last.offset)})
			}
			keys[key] = last.offset
		}
		if len(found) == most {
			break
		}
		beforeLast, last = last, next
	}
	return found
}

// RepeatedKeyCode is that of the warning.
const RepeatedKeyCode = "REPEATED_KEY"

// RepeatedKey is the message for a key that was given before.
func RepeatedKey(key string, earlierLine int) string {
	return fmt.Sprintf("the key %s is given twice, so its value at line %d is lost: keep one", policies.Quote(key), earlierLine)
}

func unquoted(literal string) string {
	if !strings.Contains(literal, `\`) {
		return strings.Trim(literal, `"`)
	}
	text := literal
	_ = json.Unmarshal([]byte(literal), &text) // what does not unquote is compared as it is written
	return text
}
