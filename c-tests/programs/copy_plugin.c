/* A plug-in with its own copy of the library. */
#include "copy.h"

const struct copy plugins_copy = THIS_COPY;
