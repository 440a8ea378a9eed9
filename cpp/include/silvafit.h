/* Predictions from a saved silvafit model, for any program that can call C.
 *
 * Every function that returns an int returns SF_OK or another status, and then sf_last_error()
 * names the cause. Nothing is thrown, aborted or printed. Text is UTF-8. The caller owns every
 * buffer that it passes; text that the library gives out lasts until its model is closed. Any
 * number of threads may share a model, and a call starts no thread of its own.
 *
 * These functions and the layout of these structs never change, but a struct with a `size`, which
 * the caller sets to its sizeof, may grow at its end. */
#ifndef SILVAFIT_H
#define SILVAFIT_H

#include <stddef.h>
#include <stdint.h>

#if defined(_WIN32) && defined(SILVAFIT_BUILDING)
#define SF_API __declspec(dllexport)
#elif defined(__GNUC__) && !defined(_WIN32)
#define SF_API __attribute__((visibility("default")))
#else
#define SF_API
#endif

#ifdef __cplusplus
extern "C" {
#endif

enum {
  SF_OK = 0,
  SF_ERROR_ARGUMENT = 1,       /* A NULL where none may be, or an impossible size or option. */
  SF_ERROR_ENCODING = 2,       /* Text that is not UTF-8. */
  SF_ERROR_IO = 3,             /* The file cannot be opened or read. */
  SF_ERROR_FOREIGN = 4,        /* It is not a model file, */
  SF_ERROR_TRUNCATED = 5,      /* or is shorter than its header says, */
  SF_ERROR_ALTERED = 6,        /* or is longer, or has the wrong checksum, */
  SF_ERROR_NEWER = 7,          /* or needs a later library, */
  SF_ERROR_OLDER = 8,          /* or has format 1: load it in Python and save it again, */
  SF_ERROR_INVALID = 9,        /* or does not describe a model. */
  SF_ERROR_MEMORY = 10,        /* There is too little. */
  SF_ERROR_COLUMN = 11,        /* A column that the model needs was not given. */
  SF_ERROR_LEVEL = 12,         /* An unseen level of a fixed factor, or residual group. */
  SF_ERROR_VALUE = 13,         /* A value that cannot be read or used, as 0 in log(d). */
  SF_ERROR_COMPONENT = 14,     /* The model has no such component. */
  SF_ERROR_UNAVAILABLE = 15,   /* The model lacks what this answer needs, such as sigma. */
  SF_ERROR_INTERNAL = 16       /* A fault in the library. */
};
enum { SF_SCALE_MODEL, SF_SCALE_ORIGINAL, SF_SCALE_LINK };
enum { SF_CORRECTION_NORMAL, SF_CORRECTION_SMEARING, SF_CORRECTION_DELTA, SF_CORRECTION_NONE };
enum { SF_ROW_MISSING = 1, SF_ROW_OUT_OF_RANGE = 2, SF_ROW_NEW_LEVEL = 4, SF_ROW_UNCALIBRATED = 8 };
enum { SF_INPUT_NUMBER, SF_INPUT_FACTOR, SF_INPUT_DATE };

typedef struct sf_model sf_model;

/* One of `numbers` and `labels`, with a value for each row. NaN, NULL and blank text are missing.
 * A date is ISO text, and a factor of numbers takes either. */
typedef struct {
  const char *name;
  const double *numbers;
  const char *const *labels;
} sf_column;

/* Zero is the default of Python's `interval` in each. `prediction` asks for a new observation's
 * interval, `population` treats every level of a random term as unseen, and a `component` of NULL
 * is the total. */
typedef struct {
  uint32_t size, prediction, scale, correction, population;
  double level;
  const char *component;
} sf_options;

/* Each has room for a value a row, or is NULL and is not computed. */
typedef struct {
  uint32_t size;
  double *estimate, *se, *df, *lower, *upper;
  uint32_t *flags;
} sf_answers;

/* A column that a model reads. A factor has its fitted levels. */
typedef struct {
  uint32_t size, kind;
  const char *name;
  size_t level_count;
  const char *const *levels;
} sf_input;

/* A file that `save` wrote, or its bytes, which need not outlive the call. On failure *model is
 * NULL. */
SF_API int sf_model_open(const char *path, sf_model **model);
SF_API int sf_model_read(const void *bytes, size_t size, sf_model **model);
SF_API void sf_model_close(sf_model *model);

/* Columns that the model does not use are ignored. A row with a missing input gets NaN and
 * SF_ROW_MISSING. `options` may be NULL. After a failure the answers mean nothing. */
SF_API int sf_predict(const sf_model *model, const sf_column *columns, size_t column_count,
                      size_t rows, const sf_options *options, const sf_answers *answers);

/* These give NULL or 0 for a NULL model, or an index past the end. */
SF_API const char *sf_model_response(const sf_model *model);
SF_API size_t sf_model_component_count(const sf_model *model);
SF_API const char *sf_model_component(const sf_model *model, size_t index);
SF_API size_t sf_model_input_count(const sf_model *model);
SF_API int sf_model_input(const sf_model *model, size_t index, sf_input *input);

/* Python's `week_effect`: the best linear predictor of a parcel's week effect from `count` earlier
 * samples, its standard error, and how many samples it used. A result may be NULL. */
SF_API int sf_week_effect(const double *days_ago, const double *residuals,
                          const double *residual_variances, size_t count, double variance,
                          double rho, uint32_t weeks, double *estimate, double *se,
                          size_t *samples);

/* Why this thread's last call failed. It lasts until this thread's next failure. */
SF_API const char *sf_last_error(void);
/* Such as "SF_ERROR_TRUNCATED". */
SF_API const char *sf_status_name(int status);
/* Such as "0.1.0". */
SF_API const char *sf_version(void);

#ifdef __cplusplus
}
#endif
#endif
