package result

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func fixture(t *testing.T) string {
	text, err := os.ReadFile("testdata/version1.json")
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestVersion1ReadsInEveryFormAndWritesBack(t *testing.T) {
	text := fixture(t)
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
	var want any
	if err := json.Unmarshal([]byte(text), &want); err != nil {
		t.Fatal(err)
	}
	for form, count := range map[string]int{
		text: 1, "\ufeff" + text: 1, wide: 1, strings.ReplaceAll(text, "\n", "\r\n"): 1, text + text: 2, "[" + text + "," + text + "]": 2,
		strings.Replace(text, "03:04:05Z", "08:34:05+05:30", 1):                       1,
		strings.Replace(text, `"version": 1`, `"added later": [], "version": 1.0`, 1): 1,
	} {
		reports, err := Read(strings.NewReader(form))
		if err != nil || len(reports) != count {
			t.Fatalf("%d reports and %v from %.40q", len(reports), err, form)
		}
		var written bytes.Buffer
		var got any
		if WriteJSON(&written, reports[count-1]) != nil || json.Unmarshal(written.Bytes(), &got) != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%.40q is written back as %s", form, &written)
		}
	}
}

func TestWhatIsNoResultIsRefusedByItsCause(t *testing.T) {
	text := fixture(t)
	with := func(from, to string) string { return strings.Replace(text, from, to, 1) }
	for form, want := range map[string]string{
		"": "empty", "[]": "empty", "null": "empty", "{}": "no format version", "7": "no format version",
		text[:200]:                           "cut short",
		"scale on a CPU\n":                   "not JSON near line 1",
		with(`"seconds":`, `"seconds"`):      "not JSON near line 5",
		with(`"version": 1`, `"version": 2`): "version 2, and this nasd reads version 1",
		with("02T03", "02 03"):               `"began" must be a time like`,
		with(`"scale"`, `""`):                "names no experiment",
		with(`[7.5, 7]`, `[]`):               "no samples",
		with(`[7.5, 7]`, `[1e300]`):          "above 1e+30",
		with(`[7.5, 7]`, `["7.5"]`):          `"figures.samples" cannot hold a string`,
		with(`[7.5, 7]`, `[7.5, null]`):      "null",
		with("µ", "\xb5"):                    "not UTF-8",
	} {
		if _, err := Read(strings.NewReader(form)); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

func TestNonNumbersNeverReachTheJSON(t *testing.T) {
	r := New("test")
	r.AddTarget("ratio", r.AddFigure("case", Position{}, "nasd", "MB/s", 1, math.Inf(1)), AtMost, 2)
	if err := WriteJSON(new(bytes.Buffer), r); err != nil || len(r.Figures) != 0 || r.Targets[0].Met || len(r.Notes) != 2 {
		t.Errorf("%+v, %v", r, err)
	}
}

func TestANearMissDoesNotLookLikeItsGoal(t *testing.T) {
	if got := (Target{Value: 96.97, Relation: AtLeast, Bound: 97}).Measured(); got != "96.97" {
		t.Error(got)
	}
}
