/* Counts the words on standard input, and prints the commonest with their nearest spellings. */
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define LONGEST 32
#define SLOTS 65536
#define SHOWN 10

struct word {
    char text[LONGEST];
    long count;
};

static struct word table[SLOTS];

static unsigned hash(const char *text)
{
    unsigned value = 2166136261u;
    while (*text)
        value = (value ^ (unsigned char)*text++) * 16777619u;
    return value;
}

static int count(const char *text)
{
    unsigned slot = hash(text) % SLOTS;
    for (int tries = 0; tries < SLOTS; tries++, slot = (slot + 1) % SLOTS) {
        if (table[slot].count == 0)
            strcpy(table[slot].text, text);
        if (strcmp(table[slot].text, text) == 0)
            return ++table[slot].count > 0;
    }
    return 0;
}

static int next_word(char *text)
{
    int length = 0, c;
    while ((c = getchar()) != EOF) {
        if (!isalpha(c) && length > 0)
            break;
        if (isalpha(c) && length < LONGEST - 1)
            text[length++] = (char)tolower(c);
    }
    text[length] = '\0';
    return length;
}

static int least(int a, int b)
{
    return a < b ? a : b;
}

static int edit_distance(const char *a, const char *b)
{
    int row[LONGEST], n = (int)strlen(a), m = (int)strlen(b);
    for (int j = 0; j <= m; j++)
        row[j] = j;
    for (int i = 1; i <= n; i++) {
        int diagonal = row[0];
        row[0] = i;
        for (int j = 1; j <= m; j++) {
            int above = row[j];
            row[j] = least(least(above, row[j - 1]) + 1, diagonal + (a[i - 1] != b[j - 1]));
            diagonal = above;
        }
    }
    return row[m];
}

static const char *kind(const char *text)
{
    switch (text[strlen(text) - 1]) {
    case 'd': return "past";
    case 'g': return "ongoing";
    case 'r': return "comparative";
    case 's': return "plural";
    case 't': return "superlative";
    case 'y': return "adverb";
    default: return "plain";
    }
}

static int commonest_first(const void *one, const void *other)
{
    const struct word *a = one, *b = other;
    return a->count != b->count ? (a->count < b->count ? 1 : -1) : strcmp(a->text, b->text);
}

int main(void)
{
    char text[LONGEST];
    while (next_word(text))
        if (!count(text)) {
            fputs("too many words\n", stderr);
            return 1;
        }
    qsort(table, SLOTS, sizeof *table, commonest_first);
    for (int i = 0; i < SHOWN && table[i].count; i++) {
        int nearest = i, shortest = LONGEST;
        for (int j = 0; j < SLOTS && table[j].count; j++) {
            int distance = edit_distance(table[i].text, table[j].text);
            if (j != i && distance < shortest) {
                nearest = j;
                shortest = distance;
            }
        }
        printf("%6ld %s (%s), like %s\n", table[i].count, table[i].text, kind(table[i].text),
               table[nearest].text);
    }
    return 0;
}
