package sources

import (
	"errors"
	"fmt"
	"strings"
	"unicode"

	"overrule/policies"
	"overrule/policies/sources/remote"
	"overrule/policies/workspace"
)

// summaryOf returns one error, which has the code and the location of the first, and tells of a few.
func summaryOf(errs []*policies.Error, got *fetched) *policies.Error {
	const mostTold = 3
	var told []string
	for _, err := range errs[:min(len(errs), mostTold)] {
		told = append(told, placed(err.Message, err.Location, got))
	}
	if len(errs) > mostTold {
		told = append(told, fmt.Sprintf("and %d more", len(errs)-mostTold))
	}
	return policies.Errorf(errs[0].Code, "%s", strings.Join(told, "; ")).At(errs[0].Location)
}

// placed puts a file and a line before a message, as they are in the repository if that is where they come from.
func placed(message string, location *policies.Location, got *fetched) string {
	if location == nil {
		return message
	}
	place := *location
	if got.commit != nil {
		place.File = got.commit.PathOf(place.File)
	}
	return place.String() + ": " + message
}

// refused is for what was fetched whole, and is not taken.
func (s *source) refused(got *fetched, err error) outcome {
	known, isKnown := errors.AsType[*policies.Error](err)
	if !isKnown {
		known = policies.Errorf(policies.Invalid, "%v", err)
	}
	message := known.Message
	if got.commit != nil {
		message = "commit " + shortID(got.commit) + ": " + message
	}
	if known.Code == policies.SourceHeld {
		message += "; if that is right, sync it with force"
	}
	// A transform's error may show what it has read, and a commit's may name any of its files.
	mayQuote := known.Code == policies.InvalidRego || (got.commit != nil && known.Code != policies.SourceHeld)
	return outcome{failure: &workspace.SourceFailure{Code: known.Code, Message: s.presentable(message), Location: known.Location, MayQuote: mayQuote}}
}

// failed is for an attempt that did not get that far.
func (s *source) failed(err error) outcome {
	result := outcome{failure: &workspace.SourceFailure{Code: policies.SourceFailing, Message: s.presentable(err.Error())}}
	if policies.CodeOf(err) == policies.NotFound {
		result.failure.Code = policies.NotFound
	}
	if refusal, isRefused := errors.AsType[*remote.StatusError](err); isRefused {
		result.retryAfter = refusal.RetryAfter
	}
	return result
}

// presentable makes a text that may have come from a server fit to store and to show: one line, not too long, with no secret.
func (s *source) presentable(text string) string {
	const longest = 2000
	text = strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, s.secrets.Hide(text))
	if len(text) > longest {
		return strings.ToValidUTF8(text[:longest], "") + "…"
	}
	return text
}
