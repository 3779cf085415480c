package cli

import (
	"errors"
	"strconv"
	"strings"
	"time"

	"overrule/policies"
)

// These flags take only what is more than zero, since a limit of none would refuse everything.

type countFlag struct{ value *int }

func (countFlag) Type() string { return "number" }

func (f countFlag) String() string { return strconv.Itoa(*f.value) }

func (f countFlag) Set(text string) error {
	n, err := strconv.ParseInt(text, 10, 32)
	if err != nil || n < 1 {
		return errors.New("expected a whole number, 1 or more")
	}
	*f.value = int(n)
	return nil
}

// revisionFlag is nil until it is given. It may be 0, which an empty workspace is at.
type revisionFlag struct{ value *int }

func (*revisionFlag) Type() string { return "revision" }

func (f *revisionFlag) String() string {
	if f.value == nil {
		return ""
	}
	return strconv.Itoa(*f.value)
}

func (f *revisionFlag) Set(text string) error {
	n, err := strconv.ParseInt(text, 10, 32)
	if err != nil || n < 0 {
		return errors.New("expected a revision's number")
	}
	f.value = new(int(n))
	return nil
}

type sizeFlag[T int | int64] struct{ value *T }

func (sizeFlag[T]) Type() string { return "size" }

func (f sizeFlag[T]) String() string {
	return strings.ReplaceAll(policies.Bytes(int(*f.value)), " ", "")
}

func (f sizeFlag[T]) Set(text string) error {
	size, err := policies.ParseSize(text)
	if err == nil {
		*f.value = T(size)
	}
	return err
}

type periodFlag struct{ value *time.Duration }

func (periodFlag) Type() string { return "duration" }

func (f periodFlag) String() string {
	switch period := *f.value; {
	case period == 0:
		return ""
	case period%policies.Day == 0:
		return strconv.Itoa(int(period/policies.Day)) + "d"
	default:
		return period.String()
	}
}

func (f periodFlag) Set(text string) (err error) {
	*f.value, err = policies.ParsePeriod(text)
	return err
}

// timeFlag is a time, given as such or as how long from now. With past set, it is how long ago.
type timeFlag struct {
	value *time.Time
	past  bool
}

func (*timeFlag) Type() string { return "when" }

func (f *timeFlag) String() string { return when(f.value, "") }

func (f *timeFlag) Set(text string) error {
	for _, layout := range []string{time.RFC3339, time.DateOnly} {
		if instant, err := time.Parse(layout, text); err == nil {
			f.value = &instant
			return nil
		}
	}
	period, err := policies.ParsePeriod(text)
	if err != nil {
		return errors.New("expected a length of time such as 30d or 12h, a date such as 2030-01-31, or an RFC 3339 time")
	}
	if f.past {
		period = -period
	}
	f.value = new(time.Now().Add(period))
	return nil
}
