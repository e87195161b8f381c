// Package mutate gives fuzz targets a short, repeatable run under a plain go test.
// The fuzzer itself cannot be seeded.
package mutate

import (
	"math/rand/v2"
	"strings"
)

const variants = 2000

// Corpus returns the seeds, then the same variants of them on every call.
func Corpus(seeds ...string) []string {
	random := rand.New(rand.NewPCG(1, 1))
	corpus := append([]string(nil), seeds...)
	pick := func() string { return seeds[random.IntN(len(seeds))] }
	for range variants {
		text := pick()
		for range 1 + random.IntN(3) {
			text = edit(random, text, pick())
		}
		corpus = append(corpus, text)
	}
	return corpus
}

// edit replaces a short piece of text with nothing, a byte, its repetition, or a piece of donor.
func edit(random *rand.Rand, text, donor string) string {
	from, to := piece(random, text)
	var replacement string
	switch random.IntN(4) {
	case 1:
		replacement = string([]byte{byte(random.UintN(256))})
	case 2:
		replacement = strings.Repeat(text[from:to], 2+random.IntN(20))
	case 3:
		start, end := piece(random, donor)
		replacement = donor[start:end]
	}
	return text[:from] + replacement + text[to:]
}

func piece(random *rand.Rand, text string) (from, to int) {
	from = random.IntN(len(text) + 1)
	return from, min(from+random.IntN(1<<random.IntN(6)+1), len(text))
}
